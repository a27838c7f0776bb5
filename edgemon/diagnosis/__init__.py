"""Whether the structure has changed. Arrays in, values out.

`shapes/` judges the mode shapes, `places/` says where damage is, and `sensors/` finds changed sensors. The files here
judge the frequencies, and all their changes are in the logarithm of frequency.

`learning.learn_baseline` learns a `baseline` from a healthy period, and `judging.judge` compares records with it:

1. `observations` drops repeated values and weights the others, and `traffic` removes the effect of the load.
2. `climate` gives the temperature at each record, with its thermal lags, from the sound readings of `thermometers`.
3. A model removes what the conditions explain: `regression_model` where they were measured, else `latent_model`.
   `views` chooses between them, and `frost` holds the rules for ice that both share.
4. `windows` averages the `residuals` over the last two days.
5. `comparisons` sets those means against the baseline and their own `past`: days, weeks and a year before.
6. `evidence` scores each comparison against the limit of its `chart`, and `pattern` says whether it is softening.
7. `episodes` turns that into levels and alarms, and `onset` says when a change began.

`growth` extends a short baseline, and `sensitivity` says what it would catch. `thermometer_jumps` and `shocks` decide
their alarms. `geometry` says where the channels are on the bridge. `robust`, `running_median` and `cholesky` hold
general numerics.
"""
