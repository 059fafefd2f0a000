"""Which values carry a derivative, and how it is recorded. Nothing here knows how a call is dispatched."""
