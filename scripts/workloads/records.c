/* Parses, searches, copies and prints JSON records. Debian: the source of cjson. */
#include "cJSON.c"

static char text[1000000];

int main(void) {
  int length = sprintf(text, "[");
  for (int i = 0; i < 8000; i++)
    length += sprintf(text + length, "%s{\"id\": %d, \"name\": \"nuts\\tand bolts\", \"sizes\": [%d, %d], \"price\": %d}",
                      i ? ",\n" : "", i, i % 13, i % 101, i * 7919 % 1000);
  strcpy(text + length, "]");
  cJSON *records = cJSON_Parse(text), *copy = cJSON_Duplicate(records, 1), *record;
  if (!copy || !cJSON_Compare(records, copy, 1)) return 1;
  int sum = 0;
  cJSON_ArrayForEach(record, copy) sum += cJSON_GetObjectItem(record, "price")->valueint;
  char *printed = cJSON_Print(copy);
  printf("%d %zu\n", sum, strlen(printed));
  cJSON_free(printed);
  cJSON_Delete(records);
  cJSON_Delete(copy);
}
