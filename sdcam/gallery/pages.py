"""The HTML of a night's page and of the calendar. Neither needs a script or another server."""

import calendar
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from html import escape
from itertools import groupby
from pathlib import Path
from urllib.parse import quote

from sdcam.common.text import counted, local_text
from sdcam.gallery.report import Listed, Report

THUMBNAIL = "thumbnail.jpg"
CALENDAR_MARK = 'content="sdcam nights"'


def night_page(report: Report, *, in_site: bool) -> str:
    evening = date.fromisoformat(report.date) if report.date else None
    title = f"{evening:%A} {evening.day} {evening:%B %Y}" if evening else report.camera
    facts = [escape(report.camera)] if evening else []
    if report.first_ns is not None:
        facts.append(
            f"{local_text(report.first_ns, '%H:%M')} to {local_text(report.last_ns, '%H:%M %Z')}"
        )
    facts += [counted(report.frames, "frame"), *_facts(report)]
    lines = ['<nav><a href="../../index.html">← All nights</a></nav>'] if in_site else []
    lines += [
        f'<h1>{escape(title)}</h1><p class="quiet">{" · ".join(facts)}</p>',
        *(f'<p class="warning">{escape(_sentence(text))}</p>' for text in report.warnings),
        '<h2>Keogram</h2><a href="keogram.jpg">',
        '<img class="keogram" src="keogram.jpg" alt="The middle column of each frame"></a>',
        _clear_bar(report),
        '<p class="quiet">The bar is blue where stars were seen.</p>' if report.clear else "",
        f"<h2>Events</h2><p>{escape(report.search)}.",
        'Tables: <a href="events.csv">events</a>, <a href="positions.csv">positions</a>.'
        if report.events
        else "",
        '</p><div class="row">',
        *(_event(number, event) for number, event in enumerate(report.events or (), 1)),
        '</div><div class="pair"><section><h2>Stack</h2>',
        '<a href="stack.jpg"><img src="stack.jpg" alt="The mean"></a>',
        f"<details><summary>{escape(report.stack[0])}</summary>",
        *(f'<p class="quiet">{escape(line)}</p>' for line in report.stack[1:]),
        "</details>",
        "" if in_site else '<p><a href="stack.fits">stack.fits</a></p>',
        "</section><section><h2>Trails</h2>",
        '<a href="trails.jpg"><img src="trails.jpg" alt="Each pixel at its brightest"></a>',
        "</section></div><h2>Time-lapse</h2>",
        '<video src="timelapse.mp4" poster="stack.jpg" preload="none" controls loop playsinline>',
        "</video>",
    ]
    return _document(f"{report.camera} {report.date or ''}", lines)


def calendar_page(reports: Mapping[Path, Report]) -> str:
    """Takes each night by its folder within the site. The latest month comes first."""
    days = defaultdict[date, list[str]](list)
    cameras = sorted({report.camera for report in reports.values()})
    for folder, report in sorted(reports.items()):
        if report.date:
            days[date.fromisoformat(report.date)].append(_entry(folder, report, len(cameras) > 1))
    totals = [
        counted(len(days), "night"),
        f"{sum(report.clear_hours or 0 for report in reports.values()):,.1f} h clear",
        counted(sum(len(report.events or ()) for report in reports.values()), "event"),
    ]
    title = cameras[0] if len(cameras) == 1 else "Nights"
    lines = [f'<h1>{escape(title)}</h1><p class="quiet">{" · ".join(totals)}</p>']
    for first, _ in groupby(day.replace(day=1) for day in sorted(days, reverse=True)):
        lines += [f'<h2>{first:%B %Y}</h2><ol class="month">', *_month(first, days), "</ol>"]
    return _document(title, lines, is_calendar=True)


def _month(first: date, days: Mapping[date, list[str]]) -> Iterator[str]:
    """A wide screen shows it as weeks. A narrow one lists only the nights, the latest first."""
    yield from (f'<li class="weekday">{name}</li>' for name in calendar.day_abbr)
    for week in calendar.Calendar().monthdatescalendar(first.year, first.month):
        own = [day for day in week if day.month == first.month]
        if own[-1] < min(days) or own[0] > max(days):
            continue
        for day in week:
            if day in own and day in days:
                label = f'<b><span class="name">{day:%a}</span> {day.day}</b>'
                entries = "".join(days[day])
                yield f'<li class="day" style="--order:{-day.day}">{label}{entries}</li>'
            else:
                yield f'<li class="day none">{day.day if day in own else ""}</li>'


def _entry(folder: Path, report: Report, named: bool) -> str:
    link = quote(os.fsencode(folder))
    name = f"<div>{escape(report.camera)}</div>" if named else ""
    return (
        f'<a href="{link}/index.html">{name}'
        f'<img src="{link}/{THUMBNAIL}" alt="The keogram of {report.date}" loading="lazy">'
        f"{_clear_bar(report)}{' · '.join(_facts(report))}</a>"
    )


def _facts(report: Report) -> Iterator[str]:
    if report.clear_hours is not None:
        hours = report.clear_hours
        amount = f"{hours:.1f} h" if hours >= 1 else f"{max(60 * hours, 1):.0f} min"
        yield f"<span>{amount} clear</span>" if report.clear else "<span>no stars</span>"
    if report.events:
        yield f'<span class="events">{counted(len(report.events), "event")}</span>'
    if report.lost_events:
        yield f'<span class="events">{counted(report.lost_events, "event")} not kept</span>'


def _clear_bar(report: Report) -> str:
    spans = (f'<i style="left:{a:.1%};width:{b - a:.1%}"></i>' for a, b in report.clear)
    return f'<div class="sky">{"".join(spans)}</div>'


def _event(number: int, event: Listed) -> str:
    facts = [local_text(event.timestamp_ns, "%H:%M:%S"), escape(event.kind)]
    facts.append(f"{event.duration_s:.2f} s" if event.duration_s else "")
    facts.append(f'<a href="{event.clip}">film</a>' if event.clip else "")
    picture = f'<img src="{event.picture}" alt="Event {number}" loading="lazy">'
    return (
        "<figure>"
        + (f'<a href="{event.picture}">{picture}</a>' if event.picture else "")
        + f"<figcaption><b>{number}.</b> {' · '.join(filter(None, facts))}<details>"
        f"<summary>Its frames</summary><code>{escape(event.selection)}</code></details>"
        "</figcaption></figure>"
    )


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."


def _document(title: str, lines: Iterable[str], *, is_calendar: bool = False) -> str:
    style = Path(__file__).with_name("style.css").read_text(encoding="utf-8")
    head = (
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width"><link rel="icon" href="data:,">',
        f'<meta name="generator" {CALENDAR_MARK}>' if is_calendar else "",
        f"<title>{escape(title.strip())}</title><style>\n{style}</style>",
    )
    page = "\n".join(filter(None, (*head, *lines))) + "\n"
    return page.encode("ascii", "xmlcharrefreplace").decode()
