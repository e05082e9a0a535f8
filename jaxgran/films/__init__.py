"""Films of grains with identities, reduced to their single collisions."""
