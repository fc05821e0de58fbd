"""The work behind `qrwidgets fit` and `qrwidgets report`."""
