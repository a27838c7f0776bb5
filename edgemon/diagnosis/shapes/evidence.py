"""Whether one change of the shapes is damage, and the smallest damage that would be."""

from dataclasses import dataclass

import numpy as np

from edgemon.diagnosis.places.signatures import Places
from edgemon.diagnosis.shapes.change import ShapeChange
from edgemon.diagnosis.shapes.softening import best_softening, signature_of
from edgemon.support.arrays import FloatArray

LIMIT = 6.0  # of z; chance gives the largest of a few hundred places about 4 in a year, and the errors are not normal
_BORNE_OUT = 0.5  # of the limit, without the channel or the modes that say most
_LEAST_IN_A_SPAN, _LEAST_AT_A_SUPPORT = 0.06, 0.002  # amounts, as in `Places`; less is within what weather does
_LEAST_FALL = 0.001  # of the frequency that a softening without a place lowers most
_MODES_WITHOUT_A_PLACE = 5  # with fewer, nearly any change fits either a softening or a stiffening
_CLEARLY_SOFTER = 1.25  # times what the best stiffening explains
_LEAST_SHARE = 0.15  # of the change beyond chance, which the damage must explain
_LEAST_OF_THE_FALLS, _CLEAR_DEVIATIONS = 0.25, 3  # frequencies that clearly fell less than the damage asks refute it
_STRANGE = 3.0  # times the usual chi-square
_POWER_MARGIN, _USUAL_FIT = 1.3, 0.9  # for nine chances in ten, and for the errors of a signature


@dataclass(frozen=True, eq=False)
class Suspect:
    """The damage that explains a change best."""

    signature: FloatArray  # whitened, at its fitted size
    strains: FloatArray  # see `softening`
    place: int | None  # among the `Places`
    amount: float


@dataclass(frozen=True)
class ShapeEvidence:
    score: float  # z over its limit
    suspect: Suspect | None = None  # only if the change passes all tests for damage
    is_strange: bool = False  # the shapes have clearly changed, but not as damage would change them


def weigh_change(change: ShapeChange, places: Places | None, strictness: float = 1) -> ShapeEvidence:
    """`strictness` multiplies the least size."""
    score, suspect = _at_a_place(change, places, strictness) if places else (0.0, None)
    # Several cracks, or one where no line runs, fit no place but are still a softening.
    if suspect is None and (not places or _chance_z(change.chi_square, change.freedoms) > LIMIT):
        anywhere, suspect = _anywhere(change, strictness)
        score = max(score, anywhere)
    if suspect or change.chi_square < _STRANGE * change.freedoms:
        return ShapeEvidence(score, suspect)
    rest = change.without_channel(int(np.argmax(change.by_channel())))
    rest = rest.without_modes(_loudest_modes(rest, rest.values))
    return ShapeEvidence(score, is_strange=_chance_z(rest.chi_square / _STRANGE, rest.freedoms) > 0)


def least_amounts(places: Places) -> FloatArray:
    return np.where(places.is_support, _LEAST_AT_A_SUPPORT, _LEAST_IN_A_SPAN)


def smallest_seen(change: ShapeChange, places: Places) -> FloatArray:
    """The amount at each place that would raise an alarm nine times in ten, in a change as uncertain as this one."""
    deviation = change.fit(places.signatures).deviation
    least = np.maximum(LIMIT * deviation, least_amounts(places))
    return np.asarray((least + _POWER_MARGIN * deviation) / _USUAL_FIT)


def steadied(z: FloatArray | float, change: ShapeChange, explained: float) -> FloatArray:
    """z in units of what is left unexplained, if that is more than chance."""
    return np.asarray(z / np.sqrt(max((change.chi_square - explained) / change.freedoms, 1)))


def _at_a_place(change: ShapeChange, places: Places, strictness: float) -> tuple[float, Suspect | None]:
    fit = change.quick_fit(places.signatures, places.powers)
    best = int(np.argmax(places.merits(fit)))
    amount, explained = float(fit.amount[best]), max(float(fit.z[best]), 0) ** 2
    score = float(steadied(np.sqrt(explained), change, explained)) / LIMIT
    is_large = amount >= strictness * least_amounts(places)[best]
    if score < 1 or not is_large or explained < _CLEARLY_SOFTER * min(fit.z.min(), 0) ** 2:
        return score, None
    suspect = Suspect(amount * places.signatures[best], np.sqrt(amount) * places.strains[best], best, amount)
    return score, suspect if _is_borne_out(change, suspect, explained, choices=0) else None


def _anywhere(change: ShapeChange, strictness: float) -> tuple[float, Suspect | None]:
    """A softening is fitted with a strain for each mode, so chance alone gives it a z of the root of their number."""
    modes = int(np.count_nonzero(change.weights))
    if modes < _MODES_WITHOUT_A_PLACE:
        return 0.0, None
    strains, explained = best_softening(change)
    choices = np.sqrt(modes) - 1
    score = max(float(steadied(np.sqrt(explained), change, explained)) - choices, 0) / LIMIT
    if score < 1 or np.max(strains**2) / 2 < strictness * _LEAST_FALL:
        return score, None
    suspect = Suspect(signature_of(change.baseline, strains), strains, None, 1.0)
    is_softer = explained > _CLEARLY_SOFTER * best_softening(change, -1).explained
    return score, suspect if is_softer and _is_borne_out(change, suspect, explained, choices / 2) else None


def _is_borne_out(change: ShapeChange, suspect: Suspect, explained: float, choices: float) -> bool:
    """One sensor may have been moved, and two close modes may have turned into each other or been mistaken."""
    if explained < _LEAST_SHARE * (change.chi_square - change.freedoms):
        return False
    share, deviation = change.share_of_falls(suspect.strains**2 / 2)
    if share + _CLEAR_DEVIATIONS * deviation < _LEAST_OF_THE_FALLS:
        return False
    for rest in (
        change.without_channel(int(np.argmax(change.by_channel()))),
        change.without_modes(_loudest_modes(change, suspect.signature)),
    ):
        z = float(rest.fit(suspect.signature[None]).z[0])
        if steadied(z, rest, z**2) - choices < _BORNE_OUT * LIMIT:
            return False
    return True


def _loudest_modes(change: ShapeChange, signature: FloatArray) -> list[int]:
    count = 2 if np.count_nonzero(change.weights) > 4 else 1
    return list(np.argsort(-change.by_mode(signature))[:count].tolist())


def _chance_z(chi_square: float, freedoms: int) -> float:
    """By Fisher's approximation."""
    return float(np.sqrt(2 * chi_square) - np.sqrt(2 * freedoms - 1))
