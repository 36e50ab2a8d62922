<?xml version="1.0"?>
<scenario name="affiliation and its status (TS 24.379 9.2.1.2, 9.2.1.3)">
  {{range .Tries}}
  <send retrans="500"><![CDATA[
    SUBSCRIBE {{$.Service}} SIP/2.0
    {{template "via"}}
    From: <{{$.Identity}}>;tag=sipp
    To: <{{$.Service}}>
    Call-ID: [call_id]
    CSeq: [cseq] SUBSCRIBE
    {{template "contact"}}
    {{template "service"}}
    Event: presence
    Expires: 4294967295
    Accept: application/pidf+xml
    {{.Proof}}
    Content-Length: [len]
    {{template "info"}}
    {{template "request-uri" $.ID}}
    {{template "/info"}}
  ]]></send>
  {{if .Challenged}}<recv response="401" auth="true"/>{{end}}
  {{end}}
  <recv response="200" rrs="true"/>

  <recv request="NOTIFY"><action>
      {{template "presence" .}}
      <ereg regexp="[^ ].*" search_in="hdr" start_line="true" header="From:" assign_to="notifier"/>
  </action></recv>
  {{template "ok"}}

  {{range .Tries}}
  <send retrans="500"><![CDATA[
    PUBLISH {{$.Service}} SIP/2.0
    {{template "via"}}
    From: <{{$.Identity}}>;tag=sipp
    To: <{{$.Identity}}>
    Call-ID: publish///[call_id]
    CSeq: [cseq] PUBLISH
    {{template "service"}}
    Event: presence
    Expires: 4294967295
    {{.Proof}}
    Content-Type: multipart/mixed;boundary=next
    Content-Length: [len]

    --next
    {{template "info"}}
    {{template "request-uri" $.ID}}
    {{template "/info"}}
    --next
    Content-Type: application/pidf+xml

    <?xml version="1.0" encoding="UTF-8"?>
    <presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity="{{$.ID}}">
    <tuple id="{{$.ClientID}}"><status><m:affiliation group="{{$.Group}}"/></status></tuple>
    <m:p-id>change-1</m:p-id>
    </presence>
    --next--
  ]]></send>
  {{if .Challenged}}<recv response="401" auth="true"/>{{end}}
  {{end}}
  <recv response="200"><action>{{field "Expires" "4294967295"}}</action></recv>

  {{range $status := list "affiliating" "affiliated"}}
  <recv request="NOTIFY"><action>
      {{template "presence" $}}
      {{body (print "<tuple id=\"" $.ClientID "\"") (print "affiliation [^>]*group=\"" $.Group "\"") (print "status=\"" $status "\"")}}
      {{if eq $status "affiliating"}}{{body "p-id>change-1<"}}{{end}}
  </action></recv>
  {{template "ok"}}
  {{end}}

  <send retrans="500"><![CDATA[
    SUBSCRIBE [next_url] SIP/2.0
    {{template "via"}}
    From: <{{.Identity}}>;tag=sipp
    To: [$notifier]
    Call-ID: [call_id]
    CSeq: [cseq] SUBSCRIBE
    Event: presence
    Expires: 0
    Accept: application/pidf+xml
    Content-Length: 0
  ]]></send>
  <recv response="200"/>
  <recv request="NOTIFY"><action>{{field "Subscription-State" "terminated"}}</action></recv>
  {{template "ok"}}
</scenario>
{{/* §9.2.2.2.5, §9.3.1 */}}
{{define "presence"}}{{field "Event" "presence"}}
      {{field "Subscription-State" "active"}}
      {{field "Content-Type" "application/pidf[+]xml"}}
      {{body (print "<presence [^>]*entity=\"" .ID "\"")}}{{end}}
