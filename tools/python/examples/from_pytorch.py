"""From a PyTorch module to a private prediction. Needs `pip install torch onnxscript`."""

import tempfile

import strnn
import torch
from torch import nn

module = nn.Sequential(nn.Conv2d(1, 8, 5), nn.ReLU(), nn.MaxPool2d(2), nn.Flatten(), nn.Linear(8 * 12 * 12, 10)).eval()
typical, image = torch.rand(100, 1, 28, 28), torch.rand(1, 1, 28, 28)

with tempfile.TemporaryDirectory() as folder:
    torch.onnx.export(module, (image,), f"{folder}/model.onnx", input_names=["image"], verbose=False)
    session = strnn.InferenceSession(f"{folder}/model.onnx", parties=3, calibrate=typical.numpy())

(logits,) = session.run(None, {"image": image.numpy()})
print("private:", logits.argmax(), "PyTorch:", module(image).argmax().item())
print(session.last_cost)
