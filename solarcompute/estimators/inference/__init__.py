"""What the families share: fitted results, GMM, resampling and intervals."""
