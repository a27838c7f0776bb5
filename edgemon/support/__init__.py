"""Small helpers that every layer may use. They know nothing of bridges.

- `arrays`, `progress`: names for array types, and for the callback that reports progress.
- `text`, `times`, `channel_names`: wording for people, times as the database holds them, and comparing channel names.
- `validation`: the strict model behind the config, and its error messages.
- `extras`: the message for an optional library that is missing.
- `files`, `locks`: reading small text files, atomic writes, and lock files, on any file system.
- `mounts`: disks and shares that are absent, or do not answer.
- `logs`, `memory`: log lines for the journal, and returning memory to the system.
- `samples`, `scratch`: arrays that may be too long for memory, and the scratch files that then hold them.
- `fourier`: fast transforms in single precision.
- `executors`, `processes`, `blas`: work on several threads or cores.
"""
