"""The events that a camera saw, but whose frames a recording does not hold."""

from sdcam.recording.nights import noons
from sdcam.recording.pruning import LostEvents, Pruned, refused_events
from sdcam.recording.reader import Recording, nights_of, scan, view_of
from sdcam.recording.walk import Gap


def lost_events(recording: Recording) -> list[LostEvents]:
    """Those refused or deleted, in order of time: of the whole recording, even for a selection."""
    scanned = scan(recording, oldest_may_go=True)
    refused = refused_events(item[1] for item in scanned if not isinstance(item, Gap))
    return sorted([*refused, *Pruned(recording.path).events], key=lambda lost: lost.first_ns)


def lost_among(view: Recording) -> list[LostEvents]:
    """Those in each night that it holds whole, and otherwise from its first frame to its last."""
    whole, lost = view_of(view, None), lost_events(view)
    if not lost or len(view) == len(whole):
        return lost
    everything, spans = nights_of(whole), []
    for evening, night in nights_of(view).items():
        is_whole = len(night.numbers) >= len(everything.get(evening, night).numbers)
        spans.append(noons(evening) if is_whole else (min(night.times_ns), max(night.times_ns)))
    return [
        each
        for each in lost
        if any(each.last_ns >= start and each.first_ns <= end for start, end in spans)
    ]
