"""The sun's height and the sky's light, from formulae that share nothing with sdcam's."""

import math

import numpy as np

# The sun's height in degrees, and roughly the lux on the ground.
HEIGHTS = (-18, -15, -12, -9, -6, -3, 0, 5, 10, 30, 60)
LOG_LUX = np.log([0.001, 0.0016, 0.008, 0.1, 3.4, 60, 600, 4000, 10_000, 50_000, 100_000])
# With a lens of f/2, full sun needs about 1/20,000 s.
SHARE_PER_LUX_SECOND = 0.025


def sun_degrees(unix_s, latitude, longitude):
    """The almanac's short series, which is good to a hundredth of a degree."""
    days = unix_s / 86400 - 10957.5
    anomaly = math.radians(357.529 + 0.98560028 * days)
    along = math.radians(
        280.459 + 0.98564736 * days + 1.915 * math.sin(anomaly) + 0.02 * math.sin(2 * anomaly)
    )
    tilt, north = math.radians(23.436), math.radians(latitude)
    declination = math.asin(math.sin(tilt) * math.sin(along))
    ascension = math.atan2(math.cos(tilt) * math.sin(along), math.cos(along))
    hour = math.radians(280.46061837 + 360.98564736629 * days + longitude) - ascension
    return math.degrees(
        math.asin(
            math.sin(north) * math.sin(declination)
            + math.cos(north) * math.cos(declination) * math.cos(hour)
        )
    )


def light(unix_s, latitude, longitude):
    """The share of the sensor's range that a second at unit gain fills."""
    height = sun_degrees(unix_s, latitude, longitude)
    return SHARE_PER_LUX_SECOND * math.exp(np.interp(height, HEIGHTS, LOG_LUX))
