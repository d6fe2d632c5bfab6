"""What the BBU makes of the CSI reports: it reads them, keeps them, learns from them and predicts."""
