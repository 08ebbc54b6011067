"""Cell problems on meshes and on voxels, and their result. Nothing here prints or writes files."""
