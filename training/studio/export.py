"""The post-filter's network as an ONNX file, from which training can also go on."""

import io
import warnings
from pathlib import Path

import numpy as np
import onnx
import torch
from google.protobuf.message import DecodeError
from onnx import numpy_helper

from dansf_audio.enhancer.postfilter.features import N_BINS, N_FEATURES
from dansf_audio.errors import UserError
from training.studio.network import Network

_STORED = ".float16"  # ends the name of a parameter as the file holds it


def export(network: Network, path: Path) -> None:
    """Parameters keep their names and shapes, and are stored as 16-bit floats."""
    traced, template = io.BytesIO(), Network()
    for parameter in template.parameters():  # the exporter would merge equal ones
        torch.nn.init.normal_(parameter)
    with warnings.catch_warnings():
        # The tracing exporter is deprecated, but unlike its successor it needs no other package.
        warnings.simplefilter("ignore")
        torch.onnx.export(
            template,
            (torch.zeros(8, 1, N_BINS, N_FEATURES), torch.zeros(1, 2)),
            traced,
            dynamo=False,
            opset_version=17,
            export_params=False,
            do_constant_folding=False,
            input_names=["features", "conditions"],
            output_names=["gain", "weights"],
            dynamic_axes={
                "features": {0: "frames"},
                "gain": {0: "frames"},
                "weights": {1: "frames"},
            },
        )
    model = onnx.load_from_string(traced.getvalue())
    graph = model.graph
    del graph.input[2:]  # the parameters
    for name, value in network.state_dict().items():
        stored = numpy_helper.from_array(value.numpy().astype(np.float16), name + _STORED)
        graph.initializer.append(stored)
        cast = onnx.helper.make_node("Cast", [stored.name], [name], to=onnx.TensorProto.FLOAT)
        graph.node.insert(0, cast)
    partial = path.with_suffix(".partial")
    partial.write_bytes(model.SerializeToString())
    partial.replace(path)


def read_network(path: Path) -> Network:
    """The network that `export` wrote."""
    network = Network()
    try:
        stored = onnx.load_from_string(path.read_bytes()).graph.initializer
        network.load_state_dict(
            {
                each.name.removesuffix(_STORED): torch.tensor(numpy_helper.to_array(each))
                for each in stored
            }
        )
    except (OSError, DecodeError, RuntimeError) as error:
        raise UserError(
            f"{path} holds no weights of this network: give --start the weights.onnx of a run"
        ) from error
    return network
