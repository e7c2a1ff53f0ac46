"""Asking for a GPU without building a pricer."""


def describe_gpu(device: int = 0) -> str:
    """The name of a GPU, with its compute capability and memory. Raises BackendError if it cannot be used.

    Parameters
    ----------
    device
        Its number.
    """
    from gpu_pricing.cuda.device import open_runtime

    return open_runtime(device).name
