"""Lists, dicts, sets and deques that exist at run time, and may be shared, nested and changed freely.

Each is an *index* of row numbers. The items are rows of columns that a whole *family* of containers shares:

    flow[a] = q      ->    flow[a] = len(flow_items); flow_items.append(q)
    y = flow[b]      ->    y = flow_items[flow[b]]

A row never changes, so only the columns carry derivatives, and the reverse sweep needs no index: it keeps
the numbers of the rows that were read. The methods are written in plain Python, on the helpers of `rows.py`.
"""
