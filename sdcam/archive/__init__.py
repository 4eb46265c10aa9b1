"""A recording in place of the files that it was made from: restoring, checking and cutting."""
