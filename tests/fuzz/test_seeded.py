"""A short, seeded run of the Python fuzzers, and the inputs with which they found faults."""

from pathlib import Path

import pytest

from tests.fuzz import fuzz_files, fuzz_link, fuzz_recording
from tests.fuzz.harness import mutations

FUZZERS = {"recording": fuzz_recording, "link": fuzz_link, "files": fuzz_files}
FINDS = sorted((Path(__file__).parent / "finds").glob("*"))

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("name", FUZZERS)
def test_mutated_input_does_no_harm(name):
    seeds = FUZZERS[name].seeds()
    for data in [*seeds, *mutations(seeds, 150)]:
        FUZZERS[name].check(data)


@pytest.mark.parametrize("path", FINDS, ids=lambda path: path.name)
def test_what_was_found_stays_mended(path):
    FUZZERS[path.name.partition("-")[0]].check(path.read_bytes())
