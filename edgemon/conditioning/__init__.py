"""From raw blocks of samples to one clean array at the analysis rate.

`condition.py` is the outline. Steps 1 to 3 run on the stream of blocks, so the raw record is never held in memory.
The later ones work through the resampled record in steps, as it may lie in a scratch file.

    1. trend.py        Remove each channel's offset
    2. windows.py      Take statistics of the raw samples, and bridge missing ones
       fast_peaks.py   Take their spectrum, to tell what lies above the analysed band
    3. resampling.py   Filter and resample, with an anti-alias filter from `filters.py`
    4. faults.py       Find the channels that are missing, dead, stuck, clipped or spiky, and the moments to cut out
       resolution.py   Tell a coarse resolution from those faults
    5. gaps.py         Mark those moments in the resampled record
    6. trend.py        Remove drift
    7. wander.py       Find the channels that hold only a slow sine or a wander
    8. comparison.py   Find the channels that are copies, or hold only noise
    9. clocks/         Move the channels that are out of step

`signals.py` holds the result, which identification takes. `smoothing.py` and `principal.py` serve several steps.
"""
