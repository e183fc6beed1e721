"""Our convolution's time, beside ONNX Runtime's on the same network."""

import importlib
from pathlib import Path
from typing import Any

import numpy as np

from at2ff_stream.backends.chain import Link
from at2ff_stream.backends.list_steps import CHANNELS
from at2ff_stream.backends.native import NativeBackend
from at2ff_stream.backends.protocol import Lane
from at2ff_stream.filter.networks.network import RESTORER, RESTORER_HALO, Network, stored_weights
from benchmarks.common import Array, main, table
from benchmarks.speed import race, ratio

_TILE, _ROWS, _COLUMNS = 32, 17, 30  # in positions; together they cover a 1080p frame


def _onnx_session() -> Any:
    """The restorer with padded layers, so that it can take a frame in one piece."""
    onnx, runtime = importlib.import_module("onnx"), importlib.import_module("onnxruntime")
    make, stored, nodes, constants = onnx.helper, stored_weights(RESTORER.name), [], []
    for layer in RESTORER.layers:
        weight, bias = stored[f"{layer.name}.weight"].transpose(0, 3, 1, 2), stored[f"{layer.name}.bias"][0]
        constants += [onnx.numpy_helper.from_array(a, f"{layer.name} {n}") for n, a in enumerate((weight, bias))]
        shape = {"dilations": [layer.dilation] * 2, "pads": [layer.taps // 2 * layer.dilation] * 4}
        chain = [("Conv", [f"{layer.name} 0", f"{layer.name} 1"], shape)]
        chain += [("Add", [layer.skip], {})] if layer.skip else []
        chain += [("Relu", [], {})] if layer.rectify else []
        source = layer.source
        for to_go, (operator, others, attributes) in enumerate(chain, 1 - len(chain)):
            result = f"{layer.name} {operator}" if to_go else layer.name
            nodes.append(make.make_node(operator, [source, *others], [result], **attributes))
            source = result
    shape_of_frame = [1, CHANNELS, _ROWS * _TILE, _COLUMNS * _TILE]
    ends = ([make.make_tensor_value_info(name, onnx.TensorProto.FLOAT, shape_of_frame)] for name in ("features", "out"))
    graph = make.make_graph(nodes, RESTORER.name, *ends, constants)
    model = make.make_model(graph, opset_imports=[make.make_opsetid("", 17)], ir_version=8)
    options = runtime.SessionOptions()
    options.intra_op_num_threads = 1
    return runtime.InferenceSession(model.SerializeToString(), options)


def convolution(_: Path) -> None:
    try:
        session = _onnx_session()
    except ImportError:
        print("\nTo time the convolution beside ONNX Runtime: pip install onnx onnxruntime")
        return
    frame = np.random.default_rng(0).standard_normal((1, CHANNELS, _ROWS * _TILE, _COLUMNS * _TILE), np.float32)
    side, rows = _TILE + 2 * RESTORER_HALO, []
    tile = frame[0, :, :side, :side].transpose(1, 2, 0).reshape(1, -1)
    theirs = session.run(None, {"features": frame})[0][0, :, RESTORER_HALO:, RESTORER_HALO:][:, :_TILE, :_TILE]
    for simd in NativeBackend().instruction_sets:
        lane = NativeBackend(1, simd).lane((1, 1), np.uint8)
        network, said = Network(lane, RESTORER), np.empty((1, _TILE**2 * CHANNELS), np.float32)
        network.assume({})
        lane.chain(network.links(side, {"features": tile}, said), 1)
        np.testing.assert_allclose(said[0], theirs.transpose(1, 2, 0).ravel(), atol=0.01)
        links = network.links(side, {"features": np.repeat(tile, _COLUMNS, axis=0)})

        def ours(_: Array, lane: Lane = lane, links: list[Link] = links) -> None:
            for _row in range(_ROWS):
                lane.chain(links, _COLUMNS)

        times = race([lambda frame: session.run(None, {"features": frame}), ours], [frame])
        rows.append([simd, f"{np.median(times[:, 1]):.0f}", ratio(times[:, 1], times[:, 0])])
    table("The restorer's layers over a whole 1080p frame, halos included", ["Path", "ms", "x ONNX Runtime"], rows)


if __name__ == "__main__":
    main(__doc__, {"convolution": convolution})
