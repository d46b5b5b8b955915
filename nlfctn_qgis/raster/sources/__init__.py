"""What a run reads its pixels from: downloads and catalogues as a cube, and layers as a stack."""
