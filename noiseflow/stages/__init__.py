"""One stage for each kind of result: its labelled arrays, and the dask graph that fills them."""
