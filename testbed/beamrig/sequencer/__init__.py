"""The one part that talks to devices: it runs plans on two front ends, slot by slot."""
