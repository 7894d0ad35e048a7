# This module has only what the two simulators cimport, so Python has nothing to call.
