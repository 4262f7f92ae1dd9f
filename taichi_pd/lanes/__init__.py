"""How nodes and bonds lie in memory, and the loops over them. No other package knows of lanes, blocks, slots or rows.

Nodes are stored in *blocks* of neighbours along one axis. A node's position in its block is its *lane*, and its *slot*
is `block * lanes + lane`. A kernel is written for one node or one bond, and a CPU runs it on a whole block at once.

| to                                   | use                                           |
| ------------------------------------ | --------------------------------------------- |
| turn bonds into a table              | `packing.pack_lattice`, `packing.pack_lists`  |
| list some of them                    | `table.BondTable.pairs`, `.ends`              |
| move values by node to the device    | `node_storage.NodeStorage`                    |
| put the bonds there                  | `bond_storage.BondStorage`                    |
| loop over nodes, and sum over them   | `node_views.Nodes`                            |
| loop over a node's bonds             | `bond_views.BondedNode.bonds`                 |
| loop over groups of nodes            | `groups.Groups`                               |
| multiply by many small matrices      | `panels.DenseProducts`                        |
"""
