"""Simulated records of a continuous twin-girder bridge, from a finite-element model, with the true modes of each.

    python benchmarks/girder.py OUT --records 12 --traffic rail
    python benchmarks/girder.py OUT --records 12 --damage-from 6 --crack 55 left 0.3

This writes OUT/girder_YYYYMMDD_HHMMSS.npy (float32, samples x channels, m/s², 125 Hz, named in UTC). The folder
OUT/truth gets temperature.csv, geometry.csv, and an .npz file for each record with frequency_hz, damping_ratio and
shapes.

Two beams on elastic bearings share a deck that resists torsion. Vehicles cross it, bounce on their suspension and
strike the first joint, so the load moves, comes in bursts and is not white. Stiffness follows the deck's temperature,
the afternoon sun warms one girder more than the other, bearings harden in the cold, traffic adds mass, and a slow
seasonal term follows nothing that is measured. Damage is local, so it changes shapes as well as frequencies. All
values are invented.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path

import numpy as np
from scipy import fft, linalg

RATE_HZ = 125.0
NOISE_RMS_M_PER_S2 = 22.5e-6 * 9.80665 * np.sqrt(RATE_HZ / 2)
START = datetime(2024, 4, 1, 14, tzinfo=UTC)
WIDTH_M, MASS_KG_PER_M, RADIUS_OF_GYRATION_M = 8.0, 11_000.0, 3.1
ELEMENTS_PER_SPAN = 16
HIGHEST_HZ = 45
SIDES = ("left", "right")
_WEATHER_STEPS_PER_DAY = 8
_PATH_STEP_M = 0.05

# The matrices of a cubic beam element of unit length, for the deflection and the rotation at each end.
_BENDING = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
_SLOPE = np.array([[36, 3, -36, 3], [3, 4, -3, -1], [-36, -3, 36, -3], [3, -1, -3, 4]])  # over 30
_MASS = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])  # over 420


@dataclass(frozen=True)
class Damage:
    kind: str  # "crack": one element of a girder loses bending stiffness; "bearing": one support softens
    place: float  # metres along the deck, or the number of the support from 0
    side: str
    loss: float  # 0.3 is 30 %


@dataclass(frozen=True)
class Girder:
    seed: int
    supports_m: np.ndarray
    nodes_m: np.ndarray
    bending_n_m2: np.ndarray  # (side, element)
    torsion_n_m2: float
    bearings_n_per_m: np.ndarray  # (side, support)
    damping_ratio: np.ndarray  # by rising frequency
    sensor_nodes: np.ndarray  # each has a channel on the left girder, then one on the right
    gain: np.ndarray  # of each channel


@dataclass(frozen=True)
class Vehicle:
    arrival_s: float
    speed_m_per_s: float
    axles_m: np.ndarray  # behind the first
    axle_weight_n: float
    roughness: float  # the dynamic part of the load, as a share of the weight


def build(seed: int, spans: int = 5, sections: int = 3) -> Girder:
    """Returns the bridge of this seed. Each span has `sections` cross-sections with two channels each."""
    rng = np.random.default_rng([seed, 0])
    supports_m = np.r_[0, np.cumsum(rng.uniform(32, 42, spans))]
    nodes_m = np.interp(np.arange(spans * ELEMENTS_PER_SPAN + 1) / ELEMENTS_PER_SPAN, np.arange(spans + 1), supports_m)
    within_span = np.round((np.arange(sections) + 1) / (sections + 1) * ELEMENTS_PER_SPAN).astype(int)
    sensor_nodes = (np.arange(spans)[:, None] * ELEMENTS_PER_SPAN + within_span).ravel()
    return Girder(
        seed,
        supports_m,
        nodes_m,
        bending_n_m2=rng.uniform(2.6e10, 4.2e10) * rng.uniform(0.97, 1.03, (2, len(nodes_m) - 1)),
        torsion_n_m2=rng.uniform(1.0e10, 2.0e10),
        bearings_n_per_m=rng.uniform(3e9, 5e9, (2, spans + 1)),
        damping_ratio=rng.uniform(0.008, 0.03, 2 * len(nodes_m)),
        sensor_nodes=sensor_nodes,
        gain=rng.uniform(0.97, 1.03, 2 * len(sensor_nodes)),
    )


def air_c(girder: Girder, time: datetime) -> float:
    """Returns the sum of the season, the time of day, and weather that lasts for a few days."""
    days = _days(time)
    steps = _weather_steps(girder.seed)
    now = round((days + 30) * _WEATHER_STEPS_PER_DAY)
    weather_c = 0.9 * steps[now - 200 : now] @ 0.96 ** np.arange(200)[::-1]
    return 11 + 10 * np.sin(2 * np.pi * (days - 20) / 365) + 4.5 * np.cos(2 * np.pi * days) + weather_c


@cache
def _weather_steps(seed: int) -> np.ndarray:
    return np.random.default_rng([seed, 3]).standard_normal(4000 * _WEATHER_STEPS_PER_DAY)


def _days(time: datetime) -> float:
    return (time - START).total_seconds() / 86400


def busy_share(time: datetime) -> float:
    """Returns 0 at 02:00 and 1 at 14:00 on a weekday; weekends have half the traffic."""
    return (0.5 - 0.5 * np.cos(2 * np.pi * (time.hour - 2) / 24)) ** 1.5 * (0.5 if time.weekday() > 4 else 1)


def stiffness_factors(girder: Girder, time: datetime) -> tuple[np.ndarray, float]:
    """Returns what the weather multiplies each girder's modulus by, and the same for the bearings."""
    days = _days(time)
    recent_c = [air_c(girder, time - timedelta(hours=3 * back)) for back in range(6)]
    deck_c = np.average(recent_c, weights=0.6 ** np.arange(6))
    clear_sky = np.random.default_rng([girder.seed, 4, int(days + 99)]).random()
    sun_c = 4 * max(0, np.cos(2 * np.pi * (time.hour - 15) / 24)) * clear_sky
    unmeasured = 1 + 0.012 * np.sin(2 * np.pi * days / 365 + girder.seed)
    return (1 - 0.003 * (deck_c + np.array([sun_c, 0]) - 15)) * unmeasured, 1 - 0.01 * (deck_c - 15)


def true_modes(girder: Girder, time: datetime, damage: Damage | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Returns the frequencies in Hz, and the mass-normalised deflections as (side, node, mode)."""
    modulus_factor, bearing_factor = stiffness_factors(girder, time)
    bending, bearings = girder.bending_n_m2 * modulus_factor[:, None], girder.bearings_n_per_m * bearing_factor
    if damage and damage.kind == "crack":
        bending[SIDES.index(damage.side), np.searchsorted(girder.nodes_m, damage.place) - 1] *= 1 - damage.loss
    elif damage:
        bearings[SIDES.index(damage.side), int(damage.place)] *= 1 - damage.loss

    size = 2 * len(girder.nodes_m)
    beams, slope, mass = np.zeros((2, size, size)), np.zeros((size, size)), np.zeros((size, size))
    for element, length_m in enumerate(np.diff(girder.nodes_m)):
        block, scale = slice(2 * element, 2 * element + 4), np.outer(*2 * [[1, length_m, 1, length_m]])
        beams[:, block, block] += bending[:, element, None, None] * (_BENDING * scale / length_m**3)
        slope[block, block] += _SLOPE * scale / 30 / length_m
        mass[block, block] += _MASS * scale * length_m / 420
    supported = 2 * ELEMENTS_PER_SPAN * np.arange(len(girder.supports_m))
    beams[:, supported, supported] += bearings
    twist = np.array([[1, -1], [-1, 1]]) / WIDTH_M**2  # the deck twists by the girders' difference over its width
    stiffness = linalg.block_diag(*beams) + np.kron(girder.torsion_n_m2 * modulus_factor.mean() * twist, slope)
    loaded_kg_per_m = MASS_KG_PER_M * (1 + 0.004 * busy_share(time))
    inertia = np.kron(loaded_kg_per_m * (0.25 + RADIUS_OF_GYRATION_M**2 * twist), mass)
    eigenvalues, vectors = linalg.eigh(stiffness, inertia, subset_by_value=(0, (2 * np.pi * HIGHEST_HZ) ** 2))
    return np.sqrt(eigenvalues) / (2 * np.pi), vectors[::2].reshape(2, len(girder.nodes_m), -1)


def _resonance(lines_hz: np.ndarray, natural_hz: float | np.ndarray, damping: float | np.ndarray) -> np.ndarray:
    return 1 / (1 - (lines_hz / natural_hz) ** 2 + 2j * damping * lines_hz / natural_hz)


def _axle_force_n(rng: np.random.Generator, samples: int, vehicle: Vehicle) -> np.ndarray:
    """Returns the weight, with the body bounce and wheel hop that a rough road and the first joint excite."""
    lines_hz = fft.rfftfreq(samples, 1 / RATE_HZ)
    road = rng.standard_normal(samples)
    road[2] += 12  # the joint
    bounce = _resonance(lines_hz, rng.uniform(1.3, 3.5), 0.25) * lines_hz / (lines_hz + 1)
    hop = 0.2 * _resonance(lines_hz, rng.uniform(9, 14), 0.3) * lines_hz / (lines_hz + 5)
    return vehicle.axle_weight_n * (1 + vehicle.roughness * fft.irfft(fft.rfft(road) * (bounce + hop), samples))


def _trains(rng: np.random.Generator, start: datetime, duration_s: float) -> Iterator[Vehicle]:
    for _ in range(rng.poisson(duration_s / 3600 * (2 + 8 * busy_share(start)))):
        coach_m = rng.choice([18.7, 26.4])
        axles_m = (np.arange(rng.integers(5, 14))[:, None] * coach_m + [0, 2.5, coach_m - 7.4, coach_m - 4.9]).ravel()
        yield Vehicle(rng.uniform(0, duration_s), rng.uniform(28, 45), axles_m, rng.uniform(1.1e5, 1.9e5), 0.05)


def _cars_and_lorries(rng: np.random.Generator, start: datetime, duration_s: float) -> Iterator[Vehicle]:
    for _ in range(rng.poisson(duration_s * (0.008 + 0.25 * busy_share(start)))):
        lorry = rng.random() < 0.12
        axles_m, weight_n = (np.array([0, 4, 11]), rng.uniform(3e4, 1.2e5)) if lorry else (np.zeros(1), 1.5e4)
        yield Vehicle(rng.uniform(0, duration_s), rng.uniform(17, 30), axles_m, weight_n, 0.15)


TRAFFIC = {"road": _cars_and_lorries, "rail": _trains}


def _modal_forces(
    rng: np.random.Generator, girder: Girder, deflection: np.ndarray, vehicles: Iterator[Vehicle], samples: int
) -> np.ndarray:
    """Returns (samples, modes). A vehicle that is on the bridge at the end continues at the start."""
    path_m = np.arange(0, girder.nodes_m[-1], _PATH_STEP_M)
    lanes = []
    for left_share in (0.75, 0.25):
        at_nodes = left_share * deflection[0] + (1 - left_share) * deflection[1]
        lanes.append(np.array([np.interp(path_m, girder.nodes_m, mode) for mode in at_nodes.T]).T)
    forces = 0.08 * rng.standard_normal((samples, deflection.shape[2]))  # wind and ground motion
    for vehicle in vehicles:
        lane = rng.integers(2)
        places = (np.arange(0, path_m[-1], vehicle.speed_m_per_s / RATE_HZ) / _PATH_STEP_M).astype(int)
        shapes = lanes[lane][places if lane else -1 - places]
        # Over the first and last 2 m, the approach slab carries part of the load.
        shapes *= np.minimum(1, np.minimum(places, places[::-1]) * _PATH_STEP_M / 2)[:, None]
        for behind_m in vehicle.axles_m:
            first = round((vehicle.arrival_s + behind_m / vehicle.speed_m_per_s) * RATE_HZ)
            rows = (first + np.arange(len(places))) % samples
            forces[rows] += shapes * _axle_force_n(rng, len(places), vehicle)[:, None]
    return forces


def record(
    girder: Girder, start: datetime, minutes: float = 30, traffic: str = "road", damage: Damage | None = None
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Returns the accelerations and the true modes of a record."""
    rng = np.random.default_rng([girder.seed, 1, int(start.timestamp())])
    frequency_hz, deflection = true_modes(girder, start, damage)
    samples, damping_ratio = round(minutes * 60 * RATE_HZ), girder.damping_ratio[: len(frequency_hz)]
    forces = _modal_forces(rng, girder, deflection, TRAFFIC[traffic](rng, start, minutes * 60), samples)
    lines_hz = fft.rfftfreq(samples, 1 / RATE_HZ)[:, None]
    spectra = fft.rfft(forces, axis=0) * -((lines_hz / frequency_hz) ** 2)
    spectra *= _resonance(lines_hz, frequency_hz, damping_ratio)
    modal = fft.irfft(spectra, samples, axis=0)
    channels = len(girder.gain)
    shapes = deflection[:, girder.sensor_nodes].transpose(1, 0, 2).reshape(channels, -1) * girder.gain[:, None]
    accelerations = (modal @ shapes.T).astype(np.float32)
    noise = NOISE_RMS_M_PER_S2 * rng.standard_normal(accelerations.shape, dtype=np.float32)
    accelerations += noise + rng.normal(0, 0.05, channels)
    return accelerations, {"frequency_hz": frequency_hz, "damping_ratio": damping_ratio, "shapes": shapes}


def geometry_csv(girder: Girder) -> str:
    """Returns the table of channels and supports that `report.geometry_file` takes."""
    rows = ["channel,x,y,z,direction,line"]
    for side, name in enumerate(SIDES):
        points = [(x_m, "", "") for x_m in girder.supports_m]
        points += [(girder.nodes_m[node], f"ch{2 * at + side + 1}", "z") for at, node in enumerate(girder.sensor_nodes)]
        y_m = WIDTH_M * (0.5 - side)
        rows += [f"{channel},{x_m:.2f},{y_m:g},0,{direction},{name}" for x_m, channel, direction in sorted(points)]
    return "\n".join(rows) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("out", type=Path)
    parser.add_argument("--records", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0, help="each seed is another bridge")
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--step-hours", type=float, default=2)
    parser.add_argument("--spans", type=int, default=5)
    parser.add_argument("--sections", type=int, default=3, help="instrumented cross-sections in each span")
    parser.add_argument("--traffic", choices=TRAFFIC, default="road")
    parser.add_argument("--damage-from", type=int, default=0, help="the first damaged record")
    kinds = parser.add_mutually_exclusive_group()
    kinds.add_argument("--crack", nargs=3, metavar=("X_M", "SIDE", "LOSS"), help="as in: 55 left 0.3")
    kinds.add_argument("--bearing", nargs=3, metavar=("SUPPORT", "SIDE", "LOSS"), help="as in: 2 right 0.6")
    options = parser.parse_args()

    girder, given = build(options.seed, options.spans, options.sections), options.crack or options.bearing
    damage = given and Damage("crack" if options.crack else "bearing", float(given[0]), given[1], float(given[2]))
    (options.out / "truth").mkdir(parents=True, exist_ok=True)
    for index in range(options.records):
        start = START + timedelta(hours=options.step_hours * index)
        present_damage = damage if index >= options.damage_from else None
        accelerations, truth = record(girder, start, options.minutes, options.traffic, present_damage)
        name = f"girder_{start:%Y%m%d_%H%M%S}"
        np.save(options.out / f"{name}.npy", accelerations)
        np.savez(options.out / "truth" / f"{name}.npz", **truth)
    times = [START + timedelta(hours=hour) for hour in range(-48, int(options.step_hours * options.records) + 3)]
    readings = "".join(f"{time.isoformat()},{air_c(girder, time):.2f}\n" for time in times)
    (options.out / "truth/temperature.csv").write_text("time,temperature_c\n" + readings)
    (options.out / "truth/geometry.csv").write_text(geometry_csv(girder))


if __name__ == "__main__":
    main()
