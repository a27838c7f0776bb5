"""Logger files to records. `formats` names the readers; `opening.open_record` is the way in."""
