"""Reads a run's event files as TensorBoard does."""

from tensorboard.backend.event_processing.plugin_event_accumulator import EventAccumulator
from tensorboard.util.tensor_util import make_ndarray


def accumulator(directory):
    return EventAccumulator(
        str(directory), tensor_size_guidance={"scalars": 0, "histograms": 0, "images": 0}
    ).Reload()


def scalars(directory):
    """(step, value) pairs by tag."""
    events = accumulator(directory)
    return {
        tag: [(event.step, make_ndarray(event.tensor_proto).item()) for event in events.Tensors(tag)]
        for tag in events.PluginTagToContent("scalars")
    }
