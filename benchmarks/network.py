"""The restorer's time, beside ONNX Runtime's on the same layers, in floats and in bytes."""

import importlib
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from at2ff_stream import Settings
from at2ff_stream.backends.layers import CHANNELS
from at2ff_stream.backends.native import NativeBackend
from at2ff_stream.filter.networks.network import RESTORER, stored_weights
from at2ff_stream.filter.networks.restorer import Restorer
from at2ff_stream.filter.pictures.proxy import ProxyFormat
from at2ff_stream.filter.pictures.view import View
from benchmarks.common import Array, main
from benchmarks.speed import footage
from benchmarks.tables import table
from benchmarks.timing import Cleaner, race, ratio

# Of the positions of a 1080p frame. ONNX Runtime is faster on bands, which stay in the cache, and gets no halos.
_BANDS, _SHAPE = 17, (1, CHANNELS, 32, 960)


def _onnx_model() -> Any:
    onnx = importlib.import_module("onnx")
    make, stored, nodes, constants = onnx.helper, stored_weights(RESTORER.name), [], []
    for layer in RESTORER.layers:
        weight = stored[f"{layer.name}.weight"].transpose(0, 3, 1, 2) / np.float32(256)
        constants.append(onnx.numpy_helper.from_array(weight, f"{layer.name} weight"))
        shape = {"dilations": [layer.dilation] * 2, "pads": [layer.taps // 2 * layer.dilation] * 4}
        chain = [("Conv", [f"{layer.name} weight"], shape)]
        chain += [("Add", [layer.skip], {})] if layer.skip else []
        chain += [("Relu", [], {})] if layer.rectify else []
        source = layer.source
        for to_go, (operator, others, attributes) in enumerate(chain, 1 - len(chain)):
            result = f"{layer.name} {operator}" if to_go else layer.name
            nodes.append(make.make_node(operator, [source, *others], [result], **attributes))
            source = result
    ends = ([make.make_tensor_value_info(name, onnx.TensorProto.FLOAT, _SHAPE)] for name in ("features", "out"))
    graph = make.make_graph(nodes, RESTORER.name, *ends, constants)
    return make.make_model(graph, opset_imports=[make.make_opsetid("", 17)], ir_version=8)


def _rivals(folder: Path) -> list[Cleaner]:
    """In floats, and quantised by its own tool."""
    runtime, tool = map(importlib.import_module, ("onnxruntime", "onnxruntime.quantization"))
    feed = {"features": np.random.default_rng(0).standard_normal(_SHAPE, np.float32)}
    (floats := folder / "floats.onnx").write_bytes(_onnx_model().SerializeToString())
    examples = iter([feed])
    reader = type("Reader", (), {"get_next": lambda _: next(examples, None)})()
    tool.quantize_static(floats, folder / "bytes.onnx", reader, activation_type=tool.QuantType.QUInt8, per_channel=True)
    options = runtime.SessionOptions()
    options.intra_op_num_threads = 1

    def cleaner(path: Path) -> Cleaner:
        session = runtime.InferenceSession(path, options)
        return lambda _: [session.run(None, feed)[0].shape for _ in range(_BANDS)]

    return [cleaner(floats), cleaner(folder / "bytes.onnx")]


def _ours(simd: str, frame: Array) -> Cleaner:
    lane, form = NativeBackend(1, simd).lane((1, 1), np.uint8), ProxyFormat("grey", [frame.shape], 255)
    view = View(lane, frame.shape, form.make_proxy(lane, "own", [frame]), [], "none")
    grid = view.grid_of(view.inner_blocks(), "all")
    view.estimate(view.dilated(grid))
    restorer = Restorer(lane, Settings(), form)
    step = restorer.step(has_soft_edges=True, smooths=True)
    return lambda _: restorer.corrections(view, grid, ["radiation"], step, restorer.no_defects)


def convolution(data: Path) -> None:
    try:
        with tempfile.TemporaryDirectory() as folder:
            rivals = _rivals(Path(folder))
    except ImportError:
        print("\nTo time the restorer beside ONNX Runtime: pip install onnx onnxruntime")
        return
    frames, rows = footage(data, 1), []
    for simd in NativeBackend().instruction_sets:
        floats, bytes_, ours = race([*rivals, _ours(simd, frames[0])], frames).T
        rows.append([simd, f"{np.median(ours):.0f}", ratio(ours, floats), ratio(ours, bytes_)])
    header = ["Path", "ms", "x ONNX Runtime's layers alone, in floats", "In 8 bits"]
    table("The restorer over a whole 1080p frame, with its features, halos and blend", header, rows)


if __name__ == "__main__":
    main(__doc__, {"convolution": convolution})
