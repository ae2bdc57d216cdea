// Times CGAL's Delaunay triangulation of the float64 triples in a file.
// Prints the CPU seconds, the number of cells, and the peak memory as getrusage gives it.
#include <CGAL/Delaunay_triangulation_3.h>
#include <CGAL/Exact_predicates_inexact_constructions_kernel.h>
#include <sys/resource.h>

#include <ctime>
#include <fstream>
#include <iostream>
#include <vector>

using Kernel = CGAL::Exact_predicates_inexact_constructions_kernel;

int main(int, char** arguments) {
    std::ifstream file(arguments[1], std::ios::binary);
    std::vector<Kernel::Point_3> points;
    for (double p[3]; file.read(reinterpret_cast<char*>(p), sizeof p);) points.emplace_back(p[0], p[1], p[2]);

    const std::clock_t start = std::clock();
    const CGAL::Delaunay_triangulation_3<Kernel> mesh(points.begin(), points.end());
    const double seconds = double(std::clock() - start) / CLOCKS_PER_SEC;

    rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    std::cout << seconds << ' ' << mesh.number_of_finite_cells() << ' ' << usage.ru_maxrss << '\n';
}
