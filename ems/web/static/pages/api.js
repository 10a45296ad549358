// The API's own description, readable with no internet.

import { fill, h } from "../dom.js";
import { card, chip, downloadLink, note, table } from "../widgets.js";
import { t } from "../words.js";

export async function show(view) {
  const { info, paths, components } = await (await fetch("openapi.json")).json();
  const resolved = (schema) => (schema?.$ref ? components.schemas[schema.$ref.split("/").at(-1)] : schema);
  const typeOf = (schema) =>
    (schema.anyOf?.map(typeOf) ?? schema.enum ?? [schema.const ?? resolved(schema).type]).join(" | ");
  const rowsOf = (fields) => fields.map(([name, schema]) => [name, typeOf(schema), schema.description ?? ""]);
  const listing = (title, fields) =>
    fields.length > 0 && table({ title, headings: [title, "", ""], rows: rowsOf(fields) });
  const shapes = (title, { content = {} } = {}) => {
    const schema = resolved(Object.values(content)[0]?.schema) ?? {};
    return (schema.oneOf ?? [schema.items ?? schema]).map((shape) =>
      listing(title, Object.entries(resolved(shape).properties ?? {})),
    );
  };
  const operation = (path, method, { description, parameters = [], requestBody, responses, security }) =>
    h(
      "details",
      h(
        "summary",
        chip(method.toUpperCase(), security ? "accent" : ""),
        " ",
        h("code", path),
        note(description),
      ),
      h(
        ".stack",
        listing(
          t("Parameters"),
          parameters.map(({ name, schema }) => [name, schema]),
        ),
        shapes(t("Request"), requestBody),
        shapes(t("Answer"), Object.values(responses)[0]),
      ),
    );
  const operations = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, about]) => operation(path, method, about)),
  );
  fill(
    view,
    card(
      `${info.title} ${info.version}`,
      h("p", { lang: "en" }, info.description.replaceAll("`", "")),
      h("div", downloadLink("openapi.json", "openapi.json")),
    ),
    card("", { lang: "en" }, operations),
  );
}
