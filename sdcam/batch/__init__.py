"""Work over whole recordings: ranges, all cores or a cluster, progress and resumption."""
