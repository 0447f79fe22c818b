/* A small plugin with LLVM's ABI. It cuts every control-flow edge out of each gadget's source.
     cc -shared -fPIC plugin.c -o plugin.so && mirfence harden a.mir --plugin plugin.so */
enum { GADGET = -1 };

int optimize_cut(unsigned *nodes, unsigned nodes_size, unsigned *edges, int *edge_values, int *cut_edges, unsigned edges_size) {
  (void)edges, (void)edges_size;
  for (unsigned node = 0; node < nodes_size; node++) {
    int is_source = 0;
    for (unsigned edge = nodes[node]; edge < nodes[node + 1]; edge++) is_source |= edge_values[edge] == GADGET;
    for (unsigned edge = nodes[node]; edge < nodes[node + 1]; edge++) cut_edges[edge] = is_source && edge_values[edge] != GADGET;
  }
  return 0;
}
