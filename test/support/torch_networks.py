"""Small untrained torch networks for frames of 64x32, and their exports."""

import io
import warnings

import onnx
import torch
from torch import nn


class Pilot(nn.Module):
    def __init__(self):
        super().__init__()
        self.body = nn.Sequential(nn.Conv2d(3, 6, 5, 4), nn.BatchNorm2d(6), nn.ReLU())
        self.last = nn.Sequential(nn.Linear(630, 12), nn.ReLU(), nn.Linear(12, 1))

    def forward(self, x):
        return self.last(self.body(x).reshape(len(x), -1)).squeeze(-1)


class Transformer(nn.Module):
    """A transformer whose class token is repeated per frame, with its heads on the batch axis."""

    def __init__(self):
        super().__init__()
        self.patches, self.token = nn.Conv2d(3, 8, 16, 16), nn.Parameter(torch.randn(1, 1, 8))
        self.layer = nn.TransformerEncoderLayer(8, 2, 16, activation="gelu", batch_first=True)
        self.last = nn.Linear(8, 1)

    def forward(self, x):
        patches = self.patches(x).flatten(2).transpose(1, 2)
        tokens = torch.cat([self.token.expand(len(x), -1, -1), patches], 1)
        return self.last(self.layer(tokens)[:, 0])


class Recurrent(nn.Module):
    """An LSTM whose initial state has the batch as its second axis."""

    def __init__(self):
        super().__init__()
        self.patches, self.last = nn.Conv2d(3, 8, 16, 16), nn.Linear(8, 1)
        self.layer = nn.LSTM(8, 8, batch_first=True)

    def forward(self, x):
        return self.last(self.layer(self.patches(x).flatten(2).transpose(1, 2))[0][:, -1])


def exported(kind, batch, opset):
    """Return the ONNX model, and a function that computes torch's steering for NCHW frames."""
    torch.manual_seed(0)
    network, stream = kind().eval(), io.BytesIO()
    example = (torch.zeros(batch, 3, 32, 64),)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the tracing exporter warns
        torch.onnx.export(network, example, stream, dynamo=False, opset_version=opset)

    def steer(frames):
        return network(torch.from_numpy(frames)).detach().numpy().ravel()

    return onnx.load_from_string(stream.getvalue()), steer
