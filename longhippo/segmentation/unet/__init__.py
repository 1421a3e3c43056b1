"""A small 3D U-Net that segments the whole hippocampus. Only its training needs PyTorch."""
