"""`at2ff demo`: a drawn scene, and our result beside a median filter's."""
