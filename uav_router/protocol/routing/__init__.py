"""The route table: next hops and metric for any node, ground station or prefix."""
