"""Files and time indexes in; reports out."""
