"""Users' files, read as the series that a model describes."""
