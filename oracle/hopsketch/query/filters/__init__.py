"""Everything that knows what a filter is. The searches only ever see the `View` that comes out of here."""
