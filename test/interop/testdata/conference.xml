{{/* Part of caller.xml: a subscription to conference events in a dialog of its own (TS 24.379 §10.1.3.2). */}}
  {{range .Tries}}
  <send retrans="500"><![CDATA[
    SUBSCRIBE [$target] SIP/2.0
    {{template "via"}}
    From: <{{$.Identity}}>;tag=watcher
    To: <[$target]>
    Call-ID: conference///[call_id]
    CSeq: [cseq] SUBSCRIBE
    {{template "contact"}}
    {{template "service"}}
    Event: conference
    Expires: 4294967295
    Accept: application/conference-info+xml
    {{.Proof}}
    Content-Length: [len]
    {{template "info"}}
    {{template "request-uri" $.Group}}
    {{template "/info"}}
  ]]></send>
  {{if .Challenged}}<recv response="401" auth="true"/>{{end}}
  {{end}}
  <recv response="200" rrs="true"/>

  {{/* §6.3.3.4 */}}
  <recv request="NOTIFY"><action>
      {{field "Event" "conference"}}
      {{field "Subscription-State" "active"}}
      {{field "Expires" "3600"}}
      {{field "P-Asserted-Identity" "<sip:"}}
      {{field "P-Preferred-Service" "urn:urn-7:3gpp-service.ims.icsi.mcptt"}}
      {{element "mcptt-calling-group-id" .Group}}
      {{element "mcptt-request-uri" .ID}}
      {{body "Content-Type: application/conference-info[+]xml" (print "<conference-info [^>]*entity=\"" .Group "\"")}}
      {{body (print "<user entity=\"" .ID "\"") (print "<user entity=\"" .Other "\"") "<endpoint entity=" "<status>connected<"}}
      <ereg regexp="[^ ].*" search_in="hdr" start_line="true" header="From:" assign_to="notifier"/>
  </action></recv>
  {{template "ok"}}

  <send retrans="500"><![CDATA[
    SUBSCRIBE [next_url] SIP/2.0
    {{template "via"}}
    From: <{{.Identity}}>;tag=watcher
    To: [$notifier]
    Call-ID: conference///[call_id]
    CSeq: [cseq] SUBSCRIBE
    Event: conference
    Expires: 0
    Content-Length: 0
  ]]></send>
  <recv response="200"/>
  <recv request="NOTIFY"><action>{{field "Subscription-State" "terminated"}}</action></recv>
  {{template "ok"}}
