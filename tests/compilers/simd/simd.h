// naga includes this, but uses nothing of it.
