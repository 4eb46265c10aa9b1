import numpy as np
import pytest

import sdcam
from sdcam.codec.best import features
from sdcam.codec.best.network import Network
from tools.train.examples import Gallery


@pytest.mark.parametrize("scheme", features.SCHEMES)
def test_examples_are_seeded_and_their_truth_is_near_the_start(scheme):
    first, second = (Gallery(np.random.default_rng(1), variety=1) for _ in range(2))
    for _ in range(3):
        example = first.example(scheme)
        assert np.array_equal(example.inputs, second.example(scheme).inputs)
        assert np.isfinite(example.inputs).all()
        assert np.abs(example.wanted).max() <= 4


def test_trained_weights_run_alike_in_torch_and_in_c(tmp_path, monkeypatch):
    torch = pytest.importorskip("torch")
    from tools.train import fit, model
    from tools.train.__main__ import main

    monkeypatch.setattr(fit, "BATCH", [(scheme, 1) for scheme in features.SCHEMES])
    main([str(tmp_path / "weights.npz"), "--steps", "2"])
    with np.load(tmp_path / "weights.npz") as stored:
        weights = {name: stored[name].astype(np.float32) for name in stored}
    # Two steps leave the last layer too small for a fault before it to show.
    weights["head.weight"] *= 30
    reference = model.Network()
    reference.load_state_dict({name: torch.from_numpy(array) for name, array in weights.items()})

    frame = sdcam.encode(np.random.default_rng(0).uniform(0, 1, (20, 28, 3)), scheme="column")
    pairs = zip(frame.codes.T.astype(np.float32), 7 * sdcam.decode(frame).T, strict=True)
    planes = [features.prepare(positions, 7, fast, "column") for positions, fast in pairs]
    inputs = torch.from_numpy(features.network_inputs(planes, 1)).permute(2, 0, 1)
    ways = torch.from_numpy(features.alternatives(planes[1]))
    with torch.no_grad():
        change, _ = reference([("column", 1)], torch.tensor([1]), inputs[None], ways[None])
    ours = Network(weights, "column", "rgb").estimate(planes, 1) - planes[1].start
    assert np.abs(ours - change[0].numpy()).max() < 1e-3 * ours.std()
