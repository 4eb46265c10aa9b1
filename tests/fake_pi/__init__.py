"""Lets the real picamera2 run without a Pi: this folder holds a `libcamera` to put on the path."""

import importlib.util
import json
import os
from pathlib import Path

import pytest

FOLDER = Path(__file__).parent


def require_picamera2():
    if importlib.util.find_spec("picamera2") is None:
        pytest.skip("needs picamera2: pip install --no-deps -r tests/requirements-no-deps.txt")


def plug_in(monkeypatch, **board):
    """Gives child processes a Pi that runs in real time. The keywords are those of `Board`."""
    require_picamera2()
    monkeypatch.setenv("PYTHONPATH", str(FOLDER), prepend=os.pathsep)
    monkeypatch.setenv("FAKE_PI", json.dumps(board))
