"""Records as windows of the clock.

A queued file is surveyed, not analysed. `files` stores its pieces and opens the windows that they touch. `schedule`
queues each open window once it is due. `history` says which stored results a window replaces, and which keep their
time. `advice` suggests windows to a site that has none.
"""
