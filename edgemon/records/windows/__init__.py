"""One record from many files, or from a part of one.

1. `survey` finds out what a file holds, without reading all of it. The result is a list of `pieces.Piece`.
2. `pieces` and `coverage` reckon with those: which windows they touch, and how much of one they cover.
3. `joining.join` makes a `Record` of the pieces in a span of time. It has `channels` name the record's channels and
   sort the pieces into lanes, which share their sampling instants. A `lane.Lane` lays its `part.Part`s end to end,
   as `seams` decides.

`folder` does the first two steps for the commands that take files, and `habits` tells from them how a logger writes.
"""
