"""The backends that run the network: ONNX Runtime on the CPU, or TensorRT on a GPU."""
