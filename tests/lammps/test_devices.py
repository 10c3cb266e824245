"""What the GPU path needs of a .pt file, as far as it shows without a GPU."""

import pytest
import torch

from ictp.deploy import load_model

SWEEPS = ("forward_layer", "backward_layer")
WAIT_FOR_THE_DEVICE = {"item", "nonzero", "tolist", "masked_select", "bincount", "unique", "cpu"}


@pytest.fixture(params=["small", "coupled"])
def path(request, models):
    return models(request.param).path


def nodes(block):
    for node in block.nodes():
        yield node
        for inner in node.blocks():
            yield from nodes(inner)


def sweep_nodes(module):
    graphs = [getattr(module, sweep).inlined_graph for sweep in SWEEPS]
    return graphs, [node for graph in graphs for node in nodes(graph)]


def leaves(value):
    if isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from leaves(item)
    else:
        yield value


def constants(all_nodes):
    values = [node.output().toIValue() for node in all_nodes if node.kind() == "prim::Constant"]
    return list(leaves(values))


def test_sweeps_name_no_device(path):
    _graphs, all_nodes = sweep_nodes(load_model(path))
    values = constants(all_nodes)
    assert not [value for value in values if isinstance(value, torch.device)]
    assert not {"cpu", "cuda"} & {value for value in values if isinstance(value, str)}
    # A factory without a device makes its tensor on the CPU.
    for node in all_nodes:
        if node.kind().removeprefix("aten::") in {
            "zeros",
            "ones",
            "empty",
            "full",
            "arange",
            "eye",
            "tensor",
        }:
            assert any(str(argument.type()) == "Device" for argument in node.inputs()), node


def test_sweeps_never_wait_for_the_device(path):
    _graphs, all_nodes = sweep_nodes(load_model(path))
    for node in all_nodes:
        name = node.kind().partition("::")[2]
        assert name not in WAIT_FOR_THE_DEVICE
        if name in {"Int", "Float", "Bool", "IntImplicit", "FloatImplicit", "ScalarImplicit"}:
            assert str(node.input().type()) != "Tensor", node


def test_loading_onto_a_device_moves_every_tensor(path):
    """`meta` operators accept CPU operands, so running a sweep there would prove nothing."""
    module = load_model(path, "meta")
    _graphs, all_nodes = sweep_nodes(module)
    attributes = [
        value for _, value in torch._C._jit_debug_module_iterators(module._c)["named_attributes_r"]
    ]
    values = [*constants(all_nodes), *leaves(attributes)]
    tensors = [value for value in values if isinstance(value, torch.Tensor)]
    assert len(tensors) > 10
    assert {tensor.device.type for tensor in tensors} == {"meta"}
    assert not [value for value in values if isinstance(value, torch.ScriptObject)]  # none unseen
