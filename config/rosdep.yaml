# The keys of package.xml that rosdep's own lists lack. docs/installing.md says how to add this file.

nftables:
  debian: [nftables]
  ubuntu: [nftables]
python3-gpxpy-pip:
  debian: {pip: {packages: [gpxpy]}}
  ubuntu: {pip: {packages: [gpxpy]}}
python3-mcap-pip:
  debian: {pip: {packages: [mcap]}}
  ubuntu: {pip: {packages: [mcap]}}
python3-pyroute2-pip:  # the distributions' own are too old
  debian: {pip: {packages: [pyroute2]}}
  ubuntu: {pip: {packages: [pyroute2]}}
