import { render } from "preact";
import { App } from "./app.js";
import { Connection } from "./connection.js";

const connection: Connection = new Connection(() => {
  const { view, isLost } = connection;
  if (view) render(<App view={view} isLost={isLost} controls={connection} />, document.body);
});
void connection.follow();
