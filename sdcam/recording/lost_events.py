"""The events that a camera saw, but whose frames a recording does not hold."""

from sdcam.recording.pruning import LostEvents, Pruned, refused_events
from sdcam.recording.reader import Recording, scan
from sdcam.recording.walk import Gap


def lost_events(recording: Recording) -> list[LostEvents]:
    """Those refused or deleted, in order of time: of the whole recording, even for a selection."""
    scanned = scan(recording, oldest_may_go=True)
    refused = refused_events(item[1] for item in scanned if not isinstance(item, Gap))
    return sorted([*refused, *Pruned(recording.path).events], key=lambda lost: lost.first_ns)
