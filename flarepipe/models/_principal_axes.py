"""The directions along which the images vary most, from which several models start."""

import numpy as np

from flarepipe.models.images import ImageStack


def principal_axes(images: ImageStack) -> tuple[np.ndarray, np.ndarray]:
    """Principal axes of the images' columns (H, H) and rows (W, W), one to a row, strongest first."""
    height, width, _ = images.shape
    vertical, horizontal = np.zeros((height, height)), np.zeros((width, width))
    for _, block in images.standardised():
        flat = block.reshape(len(block), height, -1)
        vertical += (flat @ flat.transpose(0, 2, 1)).sum(axis=0)
        lines = block.transpose(0, 1, 3, 2).reshape(-1, width)
        horizontal += lines.T @ lines
    return leading_vectors(vertical), leading_vectors(horizontal)


def leading_vectors(matrix: np.ndarray) -> np.ndarray:
    """A symmetric matrix's eigenvectors as rows, strongest first, with their largest entries positive."""
    rows = np.linalg.eigh(matrix)[1].T[::-1]
    return rows * np.where((rows**3).sum(axis=1) < 0, -1.0, 1.0)[:, None]
