"""The last layer of a fit: from an estimate to a result, its report and its warnings."""
