// Parses, queries and prints XML. Debian: the source of pugixml.
#include "src/pugixml.cpp"
#include <sstream>

int main() {
  std::string text = "<shop>";
  for (int i = 0; i < 2000; i++) {
    std::string number = std::to_string(i * 7919 % 1000);
    text += "<item id='" + std::to_string(i) + "' price='" + number + "'><name>Nuts &amp; bolts " + number + "</name></item>\n";
  }
  text += "</shop>";
  size_t sum = 0;
  for (int round = 0; round < 20; round++) {
    pugi::xml_document document;
    if (!document.load_string(text.c_str())) return 1;
    for (auto found : document.select_nodes("//item[@price > 500 and contains(name, '7')]"))
      sum = sum * 31 + found.node().attribute("id").as_int();
    std::ostringstream printed;
    document.save(printed);
    sum += printed.str().size();
  }
  printf("%zu\n", sum);
}
