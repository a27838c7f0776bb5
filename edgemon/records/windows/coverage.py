"""How much of a span of time the pieces cover, channel by channel."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from edgemon.records.windows.pieces import Piece, Span
from edgemon.support.channel_names import channel_key

SLACK_S = 2.0  # a start that is good to a second can put two files this far apart


def merged(spans: Iterable[Span], slack_s: float = SLACK_S) -> list[Span]:
    """The union of the spans, in order. Holes of up to `slack_s` are closed."""
    union: list[Span] = []
    for span in sorted(spans):
        if union and span.from_s <= union[-1].until_s + slack_s:
            union[-1] = Span(union[-1].from_s, max(union[-1].until_s, span.until_s))
        else:
            union.append(span)
    return union


def without(span: Span, taken: Iterable[Span]) -> list[Span]:
    """What is left of the span."""
    left, from_s = [], span.from_s
    for each in [*merged(taken), Span(span.until_s, span.until_s)]:
        if (until_s := min(each.from_s, span.until_s)) > from_s:
            left.append(Span(from_s, until_s))
        from_s = max(from_s, each.until_s)
    return left


def spans_by_channel(pieces: Iterable[Piece], slack_s: float = SLACK_S) -> dict[str, list[Span]]:
    """The merged spans of each channel, by its key."""
    by_set: dict[tuple[str, ...], list[Span]] = defaultdict(list)
    for piece in pieces:
        by_set[piece.channels].append(piece.span)
    spans: dict[str, list[Span]] = defaultdict(list)
    for channels, each in by_set.items():
        union = merged(each, slack_s)
        for name in channels:
            spans[channel_key(name)] += union
    return {key: merged(each, slack_s) for key, each in spans.items()}


def seconds_within(spans: Iterable[Span], free: Sequence[Span]) -> float:
    return sum(span.overlap_s(each) for span in spans for each in free)


def seconds_by_channel(pieces: Iterable[Piece], free: Sequence[Span]) -> dict[str, float]:
    return {key: seconds_within(spans, free) for key, spans in spans_by_channel(pieces, 0).items()}


def channel_seconds(pieces: Iterable[Piece], free: Sequence[Span]) -> float:
    """The amount of data: the sum over the channels of the time that each is covered."""
    return sum(seconds_by_channel(pieces, free).values())
