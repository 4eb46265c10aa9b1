"""The service while its schedule keeps the source at rest."""

import sdcam
from sdcam.daemon import health
from sdcam.sources import schedule
from tools.command import wait_for


def test_a_day_is_no_fault_and_no_drop_and_ends_a_temporal_run(start, monkeypatch):
    is_night = [False]
    monkeypatch.setattr(schedule, "CHECK_S", 0.01)
    monkeypatch.setattr(schedule.Hours, "is_on", lambda hours, now: is_night[0])
    for limit in "HUNG_S", "LATE_FRAME_S":
        monkeypatch.setattr(health, limit, 0.05)
    capture = start(schedule="21:00-05:00", size="64x48", fps=200, scheme="temporal", step="auto")
    for _ in range(2):
        capture.wait_until(lambda status: status["state"] == "waiting")
        day = capture.status()
        # Longer than the limits, so that only the pauses can keep it well.
        capture.wait_until(lambda now, day=day: now["uptime_s"] > day["uptime_s"] + 0.5)
        wait_for("the watchdog's food", lambda: not capture.service.pipeline.health().hung)
        capture.wait_until(lambda now: now["healthy"])
        assert capture.status()["captured"] == day["captured"]
        is_night[0] = True
        capture.wait_until(lambda now, day=day: now["stored"] > day["captured"] + 2)
        is_night[0] = False
    capture.stop()
    with sdcam.open(capture.output) as recording:
        assert recording.drops == []
        assert [frame.run_position for frame in recording].count(0) == 2
