"""From the tracks of files to the streams of a session: which signals, in what unit, at what times."""
